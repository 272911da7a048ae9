"""LeRobot's data sets, as angles. Only reading one needs pyarrow."""
