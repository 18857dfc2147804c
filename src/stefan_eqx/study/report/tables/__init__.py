"""Tables: what they hold, and how they are spelled in each format."""
