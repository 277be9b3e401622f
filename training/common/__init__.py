"""What all offline code uses: text, progress bars and workers."""
