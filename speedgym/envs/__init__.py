"""The Gymnasium environments, their native vector envs, and rendering."""
