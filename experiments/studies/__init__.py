"""What each experiment draws and claims. A module here has one `STUDY`."""
