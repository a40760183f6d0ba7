"""Readers of images, tables and text, and the atomic write."""
