"""What any program needs: files written whole, safe text, missing extras, array types."""
