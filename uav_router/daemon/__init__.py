"""One running router, with or without ROS: its settings, its parts and its loop."""
