name: ebdeblur
display_name: ebdeblur
categories: ["Image Processing"]
contributions:
  commands:
    - id: ebdeblur.restore
      title: Remove blur and noise
      python_name: ebdeblur.napari.widget:RestoreWidget
  widgets:
    - command: ebdeblur.restore
      display_name: Remove blur and noise
  menus:
    napari/layers/filter:
      - command: ebdeblur.restore
