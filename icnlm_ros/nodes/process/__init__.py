"""Starting, configuring and ending the process of a node."""
