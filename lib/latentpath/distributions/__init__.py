"""What NumPyro's distributions lack.

- `joint`: a distribution over named parts.
- `student_t`, `negative_binomial`: forms that stay accurate up to the normal and Poisson limits.
- `gamma_ratio`: the special function that those two share.
- `skewed_t`: Hansen's skewed t, built on `student_t`.
- `stable` and `stable_density`: the alpha-stable distribution, and its tabulated density.
- `shifted`: any distribution on the real line, shifted and scaled.
- `gaussian`: Gaussian moments and densities, and the Kalman update.
- `normal_sampling`: fast standard normal draws in float32.
- `operations`: the density, the support or a draw of any NumPyro distribution.
"""
