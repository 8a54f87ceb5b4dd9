"""A stand-in for spotread. No test runs the real one, which opens serial ports."""

import sys

_SCRIPT = r"""
import os, sys, time

assert sys.argv[1] == "-e" and os.environ["ARGYLL_NOT_INTERACTIVE"]
with open(__file__ + ".started", "w") as file:
    file.write(" ".join([str(os.getpid()), *sys.argv[1:]]))

def say(text):
    os.write(1, text.encode())

def prompt(text):
    say(text)
    while (line := sys.stdin.readline()) == "\n":
        pass
    if line[:1] in ("", "q"):
        sys.exit(0)

def ready():
    prompt("\nPlace instrument on spot to be measured,\n"
           "Hit ESC or Q to exit, any other key to take a reading: ")

def result(y):
    line = f"\n Result is XYZ: {0.95 * y:f} {y:f} {1.09 * y:f}, D50 Lab: 50.000000 0.0 0.0\n"
    for part in (line[:30], line[30:]):  # a pipe may split it anywhere
        say(part)
        time.sleep(0.001)

def centre():
    from PIL import ImageGrab
    screen = ImageGrab.grab(xdisplay=os.environ["DISPLAY"])
    screen.save(__file__ + ".bmp")
    return screen.getpixel((screen.width // 2, screen.height // 2))

def monitor():
    r, g, b = ((level / 255) ** 2.2 for level in centre())
    return 0.8 + 349.2 * (0.2126 * r + 0.7152 * g + 0.0722 * b)

"""

WATCH_THE_SCREEN = "while True: ready(); result(monitor())"


def write(folder, behaviour):
    """The path of a program that runs `behaviour`, with the functions above."""
    path = folder / "stand-in"
    path.write_text(f"#!{sys.executable}\n{_SCRIPT}{behaviour}\n")
    path.chmod(0o755)
    return str(path)
