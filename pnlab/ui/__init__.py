"""`pnlab ui`: pages over `workflow`, with no logic of their own."""
