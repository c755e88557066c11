"""The rules of the SKOTT paper and its baselines, each in a file with the paper's name for it.

The paper speaks of clicks and their cost (CPC). Here those stand for results in the campaign's KPI, and their cost.
"""
