"""Drafts a first job from a series and a model."""
