"""Scores versions on labelled data, from their ONNX files."""
