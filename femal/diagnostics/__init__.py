"""What a state amounts to, and the warnings that an answer may mislead."""

from femal import stack

stack.load()
