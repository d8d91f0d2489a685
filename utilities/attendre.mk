# The reference controller and its library.
