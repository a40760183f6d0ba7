"""The whole product, start to finish, on a simulated bench."""
