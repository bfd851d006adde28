"""What the arm is computed with: vectors, poses, inertias, the closed-form inverse kinematics and the regressor."""
