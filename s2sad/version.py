"""The package's version, kept apart so that the build can read it without importing anything."""

VERSION = "0.1.0"
