"""One case, which chains the other packages: enroll a camera, and identify a file."""
