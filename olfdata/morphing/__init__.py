"""Blockiness of odour mixture series."""
