"""The mathematics under the arm: vectors, poses, inertias, the closed-form inverse kinematics and the regressor."""
