"""Each command's flags. They import nothing heavy, so that help and errors come at once."""
