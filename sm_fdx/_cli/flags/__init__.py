"""The command's flags. Nothing here imports the library, so that help comes at once."""
