"""The code that several pages of the leverage chapter share.

- `lecture_code`: the model as the lecture's code has it, and the lecture's parameter values.
- `profile_likelihood`: the experiments that profile the drift of leverage, by IF2 and exactly.
"""
