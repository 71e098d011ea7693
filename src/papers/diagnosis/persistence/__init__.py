"""Add up the evidence of many snapshots, to find causes too small for any one of them."""
