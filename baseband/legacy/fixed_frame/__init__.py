"""The analog frame of otamax 0.1, whose subbands keep their roles: `frame.layout: fixed`.

Interference and echoes bias it. It stays as a baseline and to replay records of format 1, so its
arithmetic must not change.
"""
