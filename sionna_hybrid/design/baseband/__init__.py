"""Basebands for a given analog part."""
