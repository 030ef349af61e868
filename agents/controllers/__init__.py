"""The rules by which a load decides its relief."""
