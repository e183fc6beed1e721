from at2ff_stream.cli import main

if __name__ == "__main__":
    main()
