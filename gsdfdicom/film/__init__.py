"""From image boxes to a sheet of P-Values, and from that to files."""
