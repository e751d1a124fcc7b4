"""The pages that are generated from the code: commands, scenario keys and the Python API."""
