"""What the end-to-end tests share. The fixtures in conftest.py put it together."""
