# The switch: holds, sets and their settings.
