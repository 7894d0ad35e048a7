"""The paper's numerical section: python -m benchmarks.paper --help"""
