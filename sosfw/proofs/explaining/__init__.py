"""A proof as an argument that a person can follow.

All of it is derived from the proof's document, so a loaded file explains itself. `derivation.py`
reads a claim's steps as a few findings, `narration.py` words those as an outline, and `text.py` and
`latex.py` lay out that one outline.
"""
