"""The simulated arm: `drives` turn a command into efforts, `contact` adds the world's, and an `engine` moves."""
