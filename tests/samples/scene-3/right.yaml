image_width: 640
image_height: 480
camera_name: narrow_stereo
camera_matrix:
  rows: 3
  cols: 3
  data: [530.0, 0.0, 345.1, 0.0, 550.0, 228.9, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.38, 0.15, -0.002, 0.005, 0.0]
rectification_matrix:
  rows: 3
  cols: 3
  data: [0.997778344687852, -0.036954753506957407, -0.055432130260436155, 0.0372249876019938,
    0.9992994931021962, 0.0038501147677587194, 0.055251019628612744, -0.005905021501529413,
    0.9984550343160503]
projection_matrix:
  rows: 3
  cols: 4
  data: [561.9307718639171, 0.0, 361.88976669311523, -3.041182627604983, 0.0, 561.9307718639171,
    244.99527168273926, 0.0, 0.0, 0.0, 1.0, 0.0]
