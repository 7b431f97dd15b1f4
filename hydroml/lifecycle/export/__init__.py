"""The ONNX file, and the tables and macros that are made from it."""
