"""Khan, Zehnder and Kossmann's two algorithms for competing campaigns."""

PAPER = (
    "Khan, Zehnder and Kossmann, Revenue Maximization by Viral Marketing: A Social Network Host's Perspective (2016)"
)
