"""Everything that runs on a sensor. Its modules are private."""
