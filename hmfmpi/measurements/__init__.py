"""One module or folder for each value of `method`. They are found here by name, so nothing lists them."""
