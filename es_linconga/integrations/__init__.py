"""Front ends for other libraries. They translate, and decide nothing."""
