"""The methods of solving, one folder for each kind of model. `methods` is their table."""
