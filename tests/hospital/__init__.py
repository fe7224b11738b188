"""A simulated hospital, which judges a pool by what befell the patients.

`lives` says what happens, and `truth` what a pool should make of it. `clerks` write it down, late
or wrongly at times, and `hl7` and `fhir` send it. `running` keeps the clock, and `judges` compare.
Only `product` imports the allocator. `python -m tests.hospital --help` says how to run it.
"""
