"""Reading CSV, Excel and Parquet tables as people save them. Traces and gain maps both use it; it needs pandas."""
