"""Pictures and volumes become arrays of pixels, with their spacing."""
