"""Result files and checkpoints, and writing them without harming what is there."""
