"""The helpers of Zimagi's core that providers use. Modules add their own files to it."""
