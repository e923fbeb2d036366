"""Speed and quality measurements. Run one as: python -m tests.benchmarks.NAME"""
