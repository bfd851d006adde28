image_width: 640
image_height: 480
camera_name: narrow_stereo
camera_matrix:
  rows: 3
  cols: 3
  data: [520.0, 0.0, 300.5, 0.0, 545.0, 255.2, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.42, 0.18, 0.004, -0.003, 0.01]
rectification_matrix:
  rows: 3
  cols: 3
  data: [0.9995465409602777, -0.022350980457971948, -0.020177862297852917, 0.022252229455381464,
    0.9997393526959073, -0.0051053849446569795, 0.020286713351571076, 0.004654067439931627,
    0.9997833709947649]
projection_matrix:
  rows: 3
  cols: 4
  data: [561.9307718639171, 0.0, 361.88976669311523, 0.0, 0.0, 561.9307718639171,
    244.99527168273926, 0.0, 0.0, 0.0, 1.0, 0.0]
