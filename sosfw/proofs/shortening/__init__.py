"""Rewriting a small identity with fewer squares and shorter numbers.

A solver's answer lies in the interior of its face, so it has as many squares as the face allows.
Every other identity for the same polynomial has its bases in the span of those. So we list short
polynomials in that span, and let a linear program pick a few whose squares add up exactly.
"""
