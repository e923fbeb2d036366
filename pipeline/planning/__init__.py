"""Link tables in and out: drawing, converting, monitoring and solving them."""
