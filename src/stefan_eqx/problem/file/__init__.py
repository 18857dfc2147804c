"""This package reads a problem file: `yaml_document` parses it, and `reader` builds the Problem."""
