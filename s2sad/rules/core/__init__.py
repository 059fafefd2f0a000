"""The operations that the front end and the transforms are built on."""
