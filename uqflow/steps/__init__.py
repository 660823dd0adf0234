"""The lazy graphs: a file for each public function or small family."""
